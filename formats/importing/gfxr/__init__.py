"""Reads GFXReconstruct's captures. The C in `formats/native/gfxr` decodes the calls, and these modules do the rest."""
