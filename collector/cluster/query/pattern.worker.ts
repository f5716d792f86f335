import { parentPort, workerData } from 'node:worker_threads';
import type { Bytes } from '../../../proto/bytes.ts';
import { messageOf } from '../../../proto/error.ts';
import { compilePattern } from '../../../proto/pattern/compile.ts';
import type { Pattern } from '../../../proto/query.ts';
import { withinPatternTime } from '../../query/time-limit.ts';

const pattern = compilePattern(workerData as Pattern);

parentPort!.on('message', (messages: Bytes[]) => {
  try {
    parentPort!.postMessage(withinPatternTime(() => messages.map((message) => pattern.test(message))));
  } catch (error) {
    parentPort!.postMessage(messageOf(error));
  }
});
