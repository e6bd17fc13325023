"""What every layer shares: errors, settings, YAML documents, plug-ins and safe file writes."""
