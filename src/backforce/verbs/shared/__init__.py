"""What several verbs store or say alike."""
