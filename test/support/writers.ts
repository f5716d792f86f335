import { setTimeout as sleep } from 'node:timers/promises';
import { startWaxlog } from './processes.ts';

/** One long tee of numbered lines, which must outlive every agent and collector. */
export async function streamLines(home: string, tag: string, isDone: () => boolean, pauseMs = 15) {
  const tee = startWaxlog(['tee', '-t', tag], { home });
  tee.child.stdout.removeAllListeners('data').resume();
  let text = '';
  for (let number = 0; !isDone(); await sleep(pauseMs)) {
    const lines = Array.from({ length: 60 }, () => `${tag} line ${number++}\n`).join('');
    text += lines;
    tee.child.stdin.write(lines);
  }
  tee.child.stdin.end();
  return { tag, text, ...(await tee.finished) };
}
