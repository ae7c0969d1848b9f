"""From two pipelines to a controller: tuning, robustness and export."""
