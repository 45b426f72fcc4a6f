"""Tables of samples, as people save them. `reader.TableReader` is the way in."""
