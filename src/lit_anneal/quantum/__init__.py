"""What is measured at a finite transverse field, whichever protocol prepares the state."""
