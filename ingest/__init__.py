"""Private. Users' files and frames in, validated tables out."""
