import { spawnSync } from 'node:child_process';
import test from 'ava';
import { runProgram, scratchFolder, skipping, waxlogPath } from '../support/processes.ts';

const canMount = spawnSync('unshare', ['-rm', 'mount', '-t', 'tmpfs', 'none', scratchFolder()]).status === 0;

/** Only the store and the keys are on the small disk. The loop ends when LevelDB's last page has no room for a seal. */
const script = `
  waxlog() { "$NODE" "$WAXLOG" "$@"; }
  verify() { waxlog journalctl --verify "$@" > out 2> /dev/null; }
  mkdir small && mount -t tmpfs -o size=16m none small && mkdir small/collector small/keys || exit
  ln -s small/collector small/keys .
  "$NODE" "$WAXLOG" up --listen 127.0.0.1:0 > /dev/null &
  trap 'kill $!' EXIT
  until waxlog status > /dev/null 2>&1; do kill -0 $! || exit; sleep 1; done
  waxlog logger before && waxlog journalctl --sync
  cat /dev/zero > small/filler 2> /dev/null
  waxlog logger during
  while verify; status=$?; [ $status = 0 ]; do :; done
  echo "full: $status $(tail -n 1 out)"
  rm small/filler
  until waxlog journalctl --sync; do sleep 1; done
  verify; echo "room again: $?"
  waxlog status | grep -c ALARM
  waxlog journalctl -o cat
`;

(canMount ? test : skipping(test, 'a mount namespace'))('a full disk is not tampering', async (t) => {
  const home = scratchFolder();
  const env = { NODE: process.execPath, WAXLOG: waxlogPath };
  const { stdout, stderr } = await runProgram('unshare', ['-rm', 'sh', '-c', script], { home, cwd: home, env });
  const [full, ...rest] = stdout.trim().split('\n');
  t.regex(full, /^full: 2 UNKNOWN: could not check: the collector made no new seal/, stderr);
  t.deepEqual(rest, ['room again: 0', '0', 'before', 'during']);
});
