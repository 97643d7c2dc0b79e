"""Work around a solve: inspection, export, validation and batches."""
