import type { ReadSearch } from '../../collector/web/backend.ts';

/** A collector whose page nobody visits never runs journalctl's code. */
export const readSearch: ReadSearch = async (...asked) => (await import('./search.ts')).readSearch(...asked);
