// A user's design: an asynchronous reset, a parameter, and a tap of eight bits at a time.
module scrambler #(parameter TAP = 0) (
    input clock, input reset_n, input [6:0] seed,
    input [7:0] in_data, input in_valid, output in_ready,
    output reg [7:0] bits, output reg bits_valid, output [11:0] i, output [11:0] q, output never
);
    reg [6:0] state, next;
    reg [7:0] noise;
    reg [1:0] service;
    integer n;
    assign {in_ready, i, q, never} = {service == 2, 25'b0};
    always @* begin
        next = service == 0 ? seed : state;
        for (n = 0; n < 8; n = n + 1) begin
            noise[n] = next[6] ^ next[TAP];
            next = {next[5:0], noise[n]};
        end
    end
    always @(posedge clock or negedge reset_n)
        if (!reset_n) {service, bits_valid} <= 0;
        else begin
            bits_valid <= in_valid;
            if (in_valid) begin
                {state, bits} <= {next, noise ^ (in_ready ? in_data : 8'b0)};
                service <= service + !in_ready;
            end
        end
endmodule
