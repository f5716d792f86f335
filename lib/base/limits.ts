// The bounds that both ends must agree on. docs/reference/limits.md lists them for users.

export const kibibyte = 1024;
export const mebibyte = 1024 * kibibyte;
export const gibibyte = 1024 * mebibyte;

/** The names and values of one entry: room for a core dump's fields, and small enough to hold many in memory. */
export const maxEntryBytes = 16 * mebibyte;

/** As in journald. */
export const maxEntryFields = 1024;
export const maxFieldNameLength = 64;

/** An entry at the limits, with the trusted fields that an agent adds. */
export const maxStoredEntryBytes = maxEntryBytes + mebibyte;
export const maxStoredEntryFields = maxEntryFields + 63;

/** A longer line is stored in marked parts, which leaves room in the entry for other fields. */
export const maxLineBytes = 8 * mebibyte;

/** Compression gains little past this, and a query decompresses a whole block to read one entry. */
export const targetFrameBytes = mebibyte;

/** A frame just under the target, plus the largest entry and the fields that an agent adds. */
export const maxFrameBytes = maxEntryBytes + 4 * mebibyte;

/** With `maxFrameValues`, this caps the memory that a decoded frame of tiny entries takes. */
export const maxFrameEntries = 65_536;
export const maxFrameValues = 4 * maxFrameEntries;

/** A largest frame that did not compress, and its envelope. */
export const maxMessageBytes = maxFrameBytes + 4 * mebibyte;

/** The year 2112. Below it, every difference of times is exact in a double. */
export const maxTimestampUs = 2 ** 52 - 1;

export const maxFilterDepth = 16;
export const maxFilterTerms = 100_000;
export const maxPatternLength = 8 * kibibyte;
