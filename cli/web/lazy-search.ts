import type { ReadSearch } from '../../collector/web/backend.ts';

/** Loads journalctl's code at the first search, so that a collector whose page is unused never does. */
export const readSearch: ReadSearch = async (...asked) => (await import('./search.ts')).readSearch(...asked);
