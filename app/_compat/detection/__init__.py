"""Detectors, judging and wording as they were called before models and kinds had places of their own."""
