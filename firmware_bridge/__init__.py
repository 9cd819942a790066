"""The edge to hardware: messages, the codec and links."""
