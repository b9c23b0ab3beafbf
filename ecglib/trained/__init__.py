"""Trained pipelines from an ECG to a finding: what they are, and how they are stored."""
