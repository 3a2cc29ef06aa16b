"""What every layer needs: errors, atomic files, fingerprints and parallel work."""
