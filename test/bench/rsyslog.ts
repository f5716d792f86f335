import { closeSync, mkdirSync, openSync, readSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventually, scratchFolder, startProgram } from '../support/processes.ts';
import type { Corpus } from './corpus.ts';
import { freePort, seconds } from './measure.ts';

const maxStallMs = 60_000;

function startRsyslog(folder: string, name: string, configuration: string) {
  const home = join(folder, name);
  mkdirSync(home);
  writeFileSync(join(home, 'rsyslog.conf'), `global(workDirectory="${home}" maxMessageSize="64k")\n${configuration}`);
  return startProgram('rsyslogd', ['-n', '-f', join(home, 'rsyslog.conf'), '-i', join(home, 'pid')]);
}

const isListening = (port: number) =>
  new Promise((done) => {
    const socket = connect(port, '127.0.0.1', () => done(socket.destroy())).on('error', () => done(false));
  });

async function waitForLines(path: string, lineCount: number, explain: () => string) {
  const [fd, buffer] = [openSync(path, 'r'), Buffer.alloc(1 << 20)];
  for (let seen = 0, stalledMs = 0; seen < lineCount;) {
    const data = buffer.subarray(0, readSync(fd, buffer));
    for (let at = data.indexOf(10); at >= 0; at = data.indexOf(10, at + 1)) seen++;
    stalledMs = data.length > 0 ? 0 : stalledMs + 50;
    if (stalledMs > maxStallMs) throw new Error(`rsyslog stalled after ${seen} lines: ${explain()}`);
    if (data.length < buffer.length) await sleep(50);
  }
  closeSync(fd);
}

/** imfile, RELP with a window of 1024 and no TLS, and omfile with sync. It passes over empty lines. */
export async function shipWithRsyslog({ linesPath, lineCount, emptyLineCount }: Corpus) {
  const [folder, port] = [scratchFolder(), await freePort()];
  const output = join(folder, 'received');
  writeFileSync(output, '');
  const receiver = startRsyslog(
    folder,
    'receiver',
    `module(load="imrelp")
     input(type="imrelp" address="127.0.0.1" port="${port}" maxDataSize="64k" ruleset="store")
     ruleset(name="store") { action(type="omfile" file="${output}" sync="on") }`,
  );
  await eventually(() => isListening(port), `rsyslogd with imrelp (Debian: rsyslog-relp)`);
  const sender = startRsyslog(
    folder,
    'sender',
    `module(load="imfile") module(load="omrelp")
     input(type="imfile" file="${resolve(linesPath)}" tag="bench" ruleset="ship")
     ruleset(name="ship") { action(type="omrelp" target="127.0.0.1" port="${port}" windowSize="1024") }`,
  );
  const taken = await seconds(() =>
    waitForLines(output, lineCount - emptyLineCount, () => sender.stderr() + receiver.stderr()),
  );
  await Promise.all([sender.stop('SIGKILL'), receiver.stop('SIGKILL')]);
  return taken;
}
