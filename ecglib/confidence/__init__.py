"""Confidence measures. Each yields an uncertainty: higher means less trust."""
