import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { systemAgentSocket } from '../../lib/os/home.ts';
import { needing, runProgram, scratchFolder } from '../support/processes.ts';

const read = (name: string) => readFileSync(new URL(`../../deploy/systemd/${name}`, import.meta.url), 'utf8');

for (const [daemon, maxExposure] of Object.entries({ agent: 2.5, collector: 1.5 })) {
  needing(test, 'systemd-analyze')(`the ${daemon}'s unit is valid and stays hardened`, async (t) => {
    const path = join(scratchFolder(), `waxlog-${daemon}.service`);
    const unit = read(`waxlog-${daemon}.service`);
    // verify insists that the command is installed.
    writeFileSync(path, unit.replace('ExecStart=waxlog ', 'ExecStart=true '));
    const { status, stderr } = await runProgram('systemd-analyze', ['verify', path]);
    t.is(status, 0);
    t.notRegex(stderr, /waxlog/);
    const { stdout } = await runProgram('systemd-analyze', ['security', '--offline=true', path]);
    const exposure = Number(/Overall exposure level for \S+: ([\d.]+)/.exec(stdout)?.[1]);
    t.true(exposure <= maxExposure, `exposure ${exposure}`);
    t.regex(read('sysusers.conf'), new RegExp(`^u ${/^User=(.*)$/m.exec(unit)![1]} `, 'm'));
  });
}

test("the agent's unit serves the socket at which tee and logger look", (t) => {
  const unit = read('waxlog-agent.service');
  t.is(/--system-socket (\S+)/.exec(unit)?.[1], systemAgentSocket);
  t.is(`/run/${/^RuntimeDirectory=(.*)$/m.exec(unit)?.[1]}/agent.sock`, systemAgentSocket);
});
