"""Accuracy and speed on thermal images, and the training of the shipped weights."""
