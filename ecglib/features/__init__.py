"""What the classifiers see of an ECG."""
