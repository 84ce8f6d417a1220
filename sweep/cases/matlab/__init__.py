"""PST and MATPOWER cases, and the part of MATLAB that they are written in."""
