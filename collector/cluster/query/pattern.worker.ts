import { parentPort, workerData } from 'node:worker_threads';
import type { Bytes } from '../../../lib/base/bytes.ts';
import { messageOf } from '../../../lib/base/error.ts';
import { compilePattern } from '../../../lib/query/pattern/compile.ts';
import type { Pattern } from '../../../lib/query/query.ts';
import { withinPatternTime } from '../../../lib/store/scan/time-limit.ts';

const pattern = compilePattern(workerData as Pattern);

parentPort!.on('message', (messages: Bytes[]) => {
  try {
    parentPort!.postMessage(withinPatternTime(() => messages.map((message) => pattern.test(message))));
  } catch (error) {
    parentPort!.postMessage(messageOf(error));
  }
});
