import { secondUs } from '../../lib/base/units.ts';

/** That of a new journal. `journalctl --setup-keys --force` begins a chain with another. */
export const defaultSealPolicy = { intervalUs: BigInt(10 * secondUs), minRetentionUs: 0n };
