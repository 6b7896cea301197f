"""What users type: options, boxes, units and the checks of single values."""
