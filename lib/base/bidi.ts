// Unicode's embeddings, overrides and isolates reorder all that follows them on a line. The marks (U+200E, U+200F,
// U+061C) do no more than a letter does, and Persian, Hebrew and emoji need them and the joiners, so those stay.

/** For use in a character class. */
export const bidiControls = '\\u202a-\\u202e\\u2066-\\u2069';

/** The same in UTF-8, for a pattern over Bytes. */
export const bidiControlBytes = '\\xe2\\x80[\\xaa-\\xae]|\\xe2\\x81[\\xa6-\\xa9]';
