"""Sizes past which input is refused at once. All are far above real use."""

DIMENSIONS = 6
FIELDS, DEGREE = 8, 6
AXIS_POINTS = 2**14
GRID_POINTS = 2**37
EXPRESSION_CHARACTERS = 500
FORMULA_CHARACTERS, FORMULA_DEPTH = 20_000, 100
# Of a model that is a formula: all its texts together, its fields, and the different filters of them that it takes.
MODEL_CHARACTERS, FORMULA_FIELDS, FILTERED_FIELDS = 100_000, 16, 256
CASE_FILE_BYTES = 4 * 2**20
CIF_FILE_BYTES = 64 * 2**20
INDEX_FILE_BYTES = 256 * 2**20
PICTURE_PIXELS = 2**24
TEXT_FIELD_BYTES = 2 * 2**30
VTK_FILE_BYTES = 8 * 2**30
UNPACKED_BYTES = 2**30
# A MATLAB file older than v7.3, or a spectrum that has to be transformed, is read whole by one rank.
WHOLE_FIELD_POINTS = 2**29
