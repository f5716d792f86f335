import test from 'ava';
import { filesIn, fixedParts, read } from './manual.ts';

test('each message under troubleshooting is in the source', (t) => {
  const sources = filesIn('agent', 'cli', 'collector', 'lib').map(read);
  const table = read('docs/troubleshooting.md').split('## By message')[1];
  const firstColumn = table.match(/^\| `.*?` \|/gm).join('');
  for (const [, message] of firstColumn.matchAll(/`(.*?)`/g)) {
    const isInSource = sources.some((source) => fixedParts(message).every((part) => source.includes(part)));
    t.true(isInSource, message);
  }
});
