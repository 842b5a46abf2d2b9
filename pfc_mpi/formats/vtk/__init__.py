"""VTK's XML files, for ParaView. VTK itself is too large to depend on, and no small library reads its images."""
