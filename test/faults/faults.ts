import { closeSync, openSync, readdirSync, rmSync, statSync, truncateSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Random } from '../support/random.ts';

/** Oldest first. */
export function spoolPaths(home: string, kind = 'spool') {
  const folder = join(home, 'agent', 'spool');
  const names = readdirSync(folder).filter((name) => name.endsWith(`.${kind}1`));
  return names.sort().map((name) => join(folder, name));
}

export function overwrite(path: string, position: number, bytes: Buffer) {
  const fd = openSync(path, 'r+');
  writeSync(fd, bytes, 0, bytes.length, position);
  closeSync(fd);
}

/** Spares the files that hold the newest positions: without those a writer repeats what it has no answer for. */
function damageSpool(home: string, random: Random) {
  const path = random.pick(spoolPaths(home).slice(0, -2));
  if (!path) return;
  const at = random.below(statSync(path).size);
  random.pick([() => overwrite(path, at, random.bytes(9)), () => truncateSync(path, at), () => rmSync(path)])();
}

/** Each fault begins, lasts a moment, and is mended before it resolves. Only `lossy` may lose entries. */
export function faultsOf({ collector, agents, lossy, proxy, random }) {
  const moment = () => sleep(100 + random.below(700));
  const restart = (machines, end) => Promise.all(machines.map((machine) => end(machine).then(() => machine.start())));
  const during = async (begin, end) => (await begin(), await moment(), end());
  const cutPower = (machine) => machine.cutPower({ atRandom: true });
  const freeze = ({ daemon: { child } }) =>
    during(
      () => child.kill('SIGSTOP'),
      () => child.kill('SIGCONT'),
    );
  const fillDisk = (machine) =>
    during(
      () => machine.failWrites('ENOSPC'),
      () => machine.failWrites(),
    );
  const stop = async (machine) => {
    const { status, stderr } = await machine.stop();
    if (status !== 0) throw new Error(`a daemon stopped with ${status}: ${stderr}`);
  };
  const onEachSide = Object.entries({
    killed: (machine) => restart([machine], () => machine.stop('SIGKILL')),
    restarted: (machine) => restart([machine], stop),
    'loses power': (machine) => restart([machine], cutPower),
    frozen: freeze,
    'disk full': fillDisk,
    'file operation fails': (machine) => machine.failOneOperation().then(moment),
  }).flatMap(([name, fault]) => [
    [`agent ${name}`, () => fault(random.pick(agents))],
    [`collector ${name}`, () => fault(collector)],
  ]);
  return {
    ...Object.fromEntries(onEachSide),
    'all lose power': () => restart([collector, ...agents], cutPower),
    'connections cut': async () => proxy.cut(),
    'connections half open': () => during(proxy.halfOpen, proxy.orphan),
    'answers lost': () => during(proxy.loseAnswers, proxy.cut),
    partition: () => during(proxy.partition, () => moment().then(proxy.heal)),
    delay: () =>
      during(
        () => (proxy.delayMs = 50 + random.below(200)),
        () => (proxy.delayMs = 0),
      ),
    'spool damaged': async () => {
      await during(proxy.partition, () => lossy.stop('SIGKILL'));
      damageSpool(lossy.home, random);
      proxy.heal();
      await lossy.start();
    },
  };
}
