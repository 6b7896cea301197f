"""What the user has: conductors, materials, antenna regions, ports and lumped parts."""
