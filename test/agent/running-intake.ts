import { join } from 'node:path';
import { SpoolIntake } from '../../agent/intake.ts';
import { LossFile } from '../../agent/spool/loss-file.ts';
import { SpoolReader } from '../../agent/spool/reader.ts';
import { Spool } from '../../agent/spool/spool.ts';
import { decompress } from '../../lib/formats/codec.ts';
import { decodeFrame } from '../../lib/formats/frame/decode.ts';
import { frameEntries } from '../../lib/formats/frame/frame.ts';
import { realDisk } from '../../lib/os/disk.ts';
import { asObject } from './inputs/listening.ts';

/** One run of a real intake and spool in `folder`, with nothing delivered until the test says so. */
export async function runIntake(folder: string, { maxBytes = 1 << 20, dropsOldest = false, disk = realDisk } = {}) {
  const spool = await Spool.open(disk, join(folder, 'spool'), maxBytes, dropsOldest);
  const intake = new SpoolIntake(spool, await LossFile.open(disk, join(folder, 'losses1'), spool.positions));
  const stopping = new AbortController();
  const running = intake.run(stopping.signal);
  const frames = new SpoolReader(spool).frames(stopping.signal);
  return {
    spool,
    intake,
    /** Resolves to the entries of the frames that it delivers. */
    async deliver(leftBytes = 0) {
      const entries = [];
      while (spool.backlogBytes > leftBytes) {
        const { value: frame } = await frames.next();
        const decoded = decodeFrame(await decompress(frame.payload));
        for (const { fields } of frameEntries(decoded)) entries.push(asObject(fields));
        frame.onAnswered();
      }
      return entries;
    },
    async stop() {
      stopping.abort();
      await running;
      await spool.close();
    },
  };
}
