import { symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { scratchFolder, startProgram, waxlogPath } from '../support/processes.ts';
import { fixedParts, read } from './manual.ts';

/** Each block of commands, with the lines that the page shows of its output. */
const [start, ...steps] = [...read('docs/tutorial.md').matchAll(/```sh\n(.*?)```(?:\s*```text\n(.*?)\n```)?/gs)].map(
  ([, commands, shown]) => ({ commands, shown: shown?.split('\n') ?? [] }),
);

const endOfStep = '-- end of step --';

/** Matches output that has these lines in this order, with any others between them. */
function patternOf(shown: string[]) {
  const escape = (text: string) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  const lines = shown.map((line) =>
    line.includes('…') ? `.*${fixedParts(line).map(escape).join('.*')}.*` : escape(line),
  );
  return new RegExp(lines.map((line) => `^${line}$`).join('[^]*'), 'm');
}

test("the tutorial's commands run, and print what it shows", async (t) => {
  const bin = scratchFolder();
  symlinkSync(waxlogPath, join(bin, 'waxlog'));
  const env = {
    HOME: scratchFolder(),
    PATH: [bin, dirname(process.execPath), process.env.PATH].join(':'),
    WAXLOG_LISTEN: '127.0.0.1:0',
    WAXLOG_WEB: '127.0.0.1:0',
  };

  // With `exec`, the signal that stops the first terminal reaches waxlog.
  const first = startProgram('sh', ['-ec', start.commands.replace(/^waxlog /m, 'exec waxlog ')], { env });
  t.teardown(() => first.stop());
  await first.waitFor(/#login=/);

  // The traps end the agent in the background if a step fails or hangs.
  const traps = `trap 'kill $! 2>/dev/null || :; wait' EXIT; trap 'exit 1' TERM\n`;
  const script = traps + steps.map(({ commands }) => `${commands}echo '${endOfStep}'\n`).join('') + 'echo finished';
  const second = startProgram('sh', ['-ec', script], { env, input: '' });
  t.teardown(() => second.stop());
  await second.waitFor(/^finished$/m);
  const { status, stdout, stderr } = await second.finished;
  t.is(status, 0, stderr);

  const outputs = stdout.split(endOfStep);
  t.true(steps.some(({ shown }) => shown.length > 0));
  steps.forEach(({ commands, shown }, at) => t.regex(outputs[at], patternOf(shown), commands));
  t.is((await first.stop('SIGINT')).status, 0);
});
