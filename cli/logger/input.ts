import { openSync } from 'node:fs';
import { type Bytes, bytesFromBuffer, bytesToBuffer } from '../../lib/base/bytes.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { quoteArgument, strerror, warn } from '../frontend/messages.ts';
import { fatalSignals, finishOnSignals } from '../frontend/signals.ts';
import { readChunks } from '../frontend/stdio.ts';
import { MessageSplitter } from './messages.ts';
import type { Settings } from './settings.ts';
import type { Sink } from './sink.ts';

export type Input = AsyncIterable<Bytes>;

/** Opens a file at once, or takes standard input. */
export function openInput(path: Bytes | undefined): Input {
  if (path === undefined) return readInput(0, 'standard input');
  try {
    return readInput(openSync(bytesToBuffer(path), 'r'), quoteArgument(path));
  } catch (error) {
    throw new WaxlogError('failed', `cannot open ${quoteArgument(path)}: ${strerror(error)}`);
  }
}

async function* readInput(descriptor: number, name: string): Input {
  let isFirst = true;
  try {
    for await (const chunk of readChunks(descriptor)) {
      const text = bytesFromBuffer(chunk);
      if (isFirst && /^(\xff\xfe|\xfe\xff)/.test(text)) {
        warn('logger', `${name} looks like UTF-16, and is taken as it is; pipe it through iconv -f UTF-16 -t UTF-8`);
      }
      isFirst = false;
      yield text;
    }
  } catch (error) {
    throw new WaxlogError('failed', `cannot read ${name}: ${strerror(error)}`);
  }
}

/** Resolves to the exit status. What was read before an error or a signal is still logged. */
export async function logInput(input: Input, sink: Sink, settings: Settings): Promise<number> {
  const splitter = new MessageSplitter(settings);
  const signalled = finishOnSignals(fatalSignals, async () => {
    if (!sink.closeWithTimeout) return;
    void sink.log(splitter.end());
    await sink.closeWithTimeout();
  });
  let status: number;
  try {
    for await (const chunk of input) await (signalled() ?? sink.log(splitter.push(chunk)));
  } finally {
    await sink.log(splitter.end());
    status = await sink.close();
  }
  return signalled() ?? status;
}
