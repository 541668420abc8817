"""The first stage: the receiver's faults taken out of the samples."""
