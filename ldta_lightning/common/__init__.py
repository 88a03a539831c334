"""What every part needs: errors, files, limits, devices and text for terminals."""
