// A SoapySDR module that hands every call to the virtual lab, over TCP on loopback.
// A request is a line of words. A reply is "RET FLAGS TIME_NS TEXT\n". Samples follow either as CF32.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Errors.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <sstream>
#include <stdexcept>

namespace {

const size_t SAMPLE_BYTES = 8, MTU = 1 << 17;

struct Reply {
    long long ret = SOAPY_SDR_STREAM_ERROR, flags = 0, timeNs = 0;
    std::string text = "the connection to the virtual lab was lost";
};

class Line {
public:
    explicit Line(int port) : fd(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
        sockaddr_in address{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}};
        int on = 1;
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        if (connect(fd, reinterpret_cast<sockaddr *>(&address), sizeof address) != 0) {
            close(fd);
            throw std::runtime_error("no virtual lab is listening on that port");
        }
    }
    ~Line() { close(fd); }

    template <typename... Words> Reply call(const void *samples, size_t count, Words... words) const {
        std::ostringstream request;
        request.precision(17);
        ((request << words << ' '), ...) << '\n';
        Reply reply;
        std::string line;
        if (!put(request.str().data(), request.str().size()) || !put(samples, count * SAMPLE_BYTES)) return reply;
        for (char c = 0; c != '\n'; line += c)
            if (!take(&c, 1)) return reply;
        std::istringstream fields(line);
        if (!(fields >> reply.ret >> reply.flags >> reply.timeNs)) return {SOAPY_SDR_CORRUPTION, 0, 0, "a corrupt reply"};
        if (reply.ret == -100) raise(SIGSEGV);  // as a real module might
        reply.text.clear();
        std::getline(fields >> std::ws, reply.text);
        return reply;
    }

    bool take(void *into, size_t size) const { return recv(fd, into, size, MSG_WAITALL) == ssize_t(size); }

private:
    bool put(const void *from, size_t size) const { return !size || send(fd, from, size, MSG_NOSIGNAL) == ssize_t(size); }
    const int fd;
};

struct Stream {
    Line line;
    int way;
};

Stream &of(SoapySDR::Stream *stream) { return *reinterpret_cast<Stream *>(stream); }

class VirtualRadio : public SoapySDR::Device {
public:
    explicit VirtualRadio(int port) : port(port), control(port) { ask("serial"); }

    std::string getDriverKey() const override { return "hil_virtual"; }
    std::string getHardwareKey() const override { return "Emulated SoapySDR radio"; }
    SoapySDR::Kwargs getHardwareInfo() const override {
        return {{"serial", ask("serial")}, {"firmware", "emulator"}, {"emulator", std::to_string(port)}};
    }
    size_t getNumChannels(int way) const override { return number("channels", way); }
    bool getFullDuplex(int, size_t) const override { return true; }

    void setFrequency(int way, size_t, double hz, const SoapySDR::Kwargs &) override { ask("set", way, "frequency", hz); }
    double getFrequency(int way, size_t) const override { return number("get", way, "frequency"); }
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{70e6, 6e9}}; }
    void setSampleRate(int way, size_t, double hz) override { ask("set", way, "rate", hz); }
    double getSampleRate(int way, size_t) const override { return number("get", way, "rate"); }
    void setGain(int way, size_t, double db) override { ask("set", way, "gain", db); }
    double getGain(int way, size_t) const override { return number("get", way, "gain"); }
    SoapySDR::Range getGainRange(int way, size_t) const override { return {0, number("most_gain", way), number("gain_step", way)}; }
    bool hasGainMode(int way, size_t) const override { return way == SOAPY_SDR_RX; }
    void setGainMode(int way, size_t, bool automatic) override { ask("set", way, "agc", automatic); }
    bool getGainMode(int way, size_t) const override { return number("get", way, "agc"); }
    bool hasHardwareTime(const std::string &) const override { return number("timed"); }
    long long getHardwareTime(const std::string &) const override { return std::stoll(ask("time")); }

    std::vector<std::string> getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return MTU; }

    SoapySDR::Stream *setupStream(int way, const std::string &format, const std::vector<size_t> &, const SoapySDR::Kwargs &) override {
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("the only format is CF32");
        return reinterpret_cast<SoapySDR::Stream *>(new Stream{Line(port), way});
    }
    void closeStream(SoapySDR::Stream *stream) override { delete &of(stream); }
    int activateStream(SoapySDR::Stream *stream, int flags, long long, size_t) override {
        return flags ? SOAPY_SDR_NOT_SUPPORTED : of(stream).line.call(nullptr, 0, "activate", of(stream).way).ret;
    }
    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        return of(stream).line.call(nullptr, 0, "deactivate", of(stream).way).ret;
    }
    int readStream(SoapySDR::Stream *stream, void *const *buffers, size_t count, int &flags, long long &timeNs, long timeoutUs) override {
        const Reply reply = of(stream).line.call(nullptr, 0, "read", std::min(count, MTU), timeoutUs);
        flags = reply.flags, timeNs = reply.timeNs;
        if (reply.ret > 0 && (size_t(reply.ret) > count || !of(stream).line.take(buffers[0], reply.ret * SAMPLE_BYTES)))
            return SOAPY_SDR_STREAM_ERROR;
        return reply.ret;
    }
    int writeStream(SoapySDR::Stream *stream, const void *const *buffers, size_t count, int &flags, long long timeNs, long) override {
        const size_t taken = std::min(count, MTU);
        return of(stream).line.call(buffers[0], taken, "write", taken, taken < count ? flags & ~SOAPY_SDR_END_BURST : flags, timeNs).ret;
    }
    int readStreamStatus(SoapySDR::Stream *stream, size_t &, int &flags, long long &timeNs, long timeoutUs) override {
        const Reply reply = of(stream).line.call(nullptr, 0, "status", timeoutUs);
        flags = reply.flags, timeNs = reply.timeNs;
        return reply.ret;
    }

private:
    template <typename... Words> std::string ask(Words... words) const {
        const Reply reply = control.call(nullptr, 0, words...);
        if (reply.ret < 0) throw std::runtime_error(reply.text);
        return reply.text;
    }
    template <typename... Words> double number(Words... words) const { return std::stod(ask(words...)); }

    const int port;
    const Line control;
};

SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) {
    return args.count("port") ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList{};
}

SoapySDR::Device *make(const SoapySDR::Kwargs &args) { return new VirtualRadio(std::stoi(args.at("port"))); }

const SoapySDR::Registry registry("hil_virtual", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
