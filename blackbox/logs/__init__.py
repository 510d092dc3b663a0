"""Black-box mode: from monitored logs to a result document."""
