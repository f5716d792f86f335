import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { cgroupFields } from '../../agent/proc-files.ts';
import { processFields } from '../../agent/process-fields.ts';
import { nowUs } from '../../lib/os/clock.ts';
import { eventually, scratchFolder, startProgram } from '../support/processes.ts';
import { asObject } from './inputs/listening.ts';

const describe = (pid: number, sentUs?: number) => asObject(processFields({ pid, uid: 5, gid: 6, sentUs }));
const onlyIds = (pid: number) => ({ _PID: String(pid), _UID: '5', _GID: '6' });

test("a message is never credited to a later holder of its sender's pid", async (t) => {
  const beforeStartUs = nowUs() - 100_000;
  const { child, stop } = startProgram('cat', []);
  t.teardown(() => stop());
  t.deepEqual(describe(child.pid!, beforeStartUs), onlyIds(child.pid!));
  await eventually(() => describe(child.pid!)._COMM === 'cat');
  t.deepEqual(describe(child.pid!, beforeStartUs), onlyIds(child.pid!));
});

test("a message is never credited to an earlier holder of its sender's pid", async (t) => {
  const { child, stop } = startProgram('cat', []);
  await eventually(() => describe(child.pid!)._COMM === 'cat');
  await stop();
  t.deepEqual(describe(child.pid!, nowUs() + 100_000), onlyIds(child.pid!));
});

test('a process that runs another program is described afresh', async (t) => {
  const { child, stop } = startProgram('sh', ['-c', 'read line; exec cat - "a b"']);
  t.teardown(() => stop());
  await eventually(() => describe(child.pid!)._COMM === 'sh');
  child.stdin.write('\n');
  await eventually(() => readFileSync(`/proc/${child.pid}/cmdline`, 'utf8').startsWith('cat'));
  await sleep(20);
  t.like(describe(child.pid!), { _COMM: 'cat', _CMDLINE: 'cat - "a b"' });
});

test('a process outside our PID namespace has only its user and group', (t) => {
  t.deepEqual(describe(0), { _UID: '5', _GID: '6' });
});

test("a cgroup's path gives units, slices and the invocation", (t) => {
  const run = scratchFolder();
  const publish = (folder: string, unit: string, id: string) => {
    mkdirSync(join(run, folder, 'systemd/units'), { recursive: true });
    symlinkSync(id, join(run, folder, 'systemd/units', `invocation:${unit}`));
  };
  publish('', 'web.service', 'a'.repeat(32));
  publish('user/1000', 'sync.service', 'b'.repeat(32));
  const fieldsOf = (path: string) => asObject(cgroupFields(path, run));
  t.deepEqual(fieldsOf('/system.slice/web.service/worker'), {
    _SYSTEMD_CGROUP: '/system.slice/web.service/worker',
    _SYSTEMD_UNIT: 'web.service',
    _SYSTEMD_SLICE: 'system.slice',
    _SYSTEMD_INVOCATION_ID: 'a'.repeat(32),
  });
  t.like(fieldsOf('/user.slice/user-1000.slice/user@1000.service/app.slice/sync.service'), {
    _SYSTEMD_OWNER_UID: '1000',
    _SYSTEMD_UNIT: 'user@1000.service',
    _SYSTEMD_USER_UNIT: 'sync.service',
    _SYSTEMD_USER_SLICE: 'app.slice',
    _SYSTEMD_INVOCATION_ID: 'b'.repeat(32),
  });
  t.like(fieldsOf('/user.slice/user-1000.slice/session-3.scope'), {
    _SYSTEMD_SESSION: '3',
    _SYSTEMD_INVOCATION_ID: undefined,
  });
  t.deepEqual(fieldsOf('/'), {});
});
