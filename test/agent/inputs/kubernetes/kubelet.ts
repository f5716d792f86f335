import * as fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { startKubernetesInput } from '../../../../agent/inputs/kubernetes/input.ts';
import { inputBench } from '../tail/tailing.ts';

/** One container's log, written as a runtime does and rotated as the kubelet does. */
export function containerLog(folder: string, pod = 'shop_web-1_uid-1', container = 'app', maxFiles = 5) {
  const path = join(folder, pod, container, '0.log');
  fs.mkdirSync(dirname(path), { recursive: true });
  fs.writeFileSync(path, '');
  let rotationCount = 0;
  const rotated = () =>
    fs
      .readdirSync(dirname(path))
      .filter((name) => name.startsWith(`${basename(path)}.`))
      .map((name) => join(dirname(path), name))
      .sort();
  return {
    path,
    rotated,
    /** Each record is `STREAM TAG CONTENT`, in latin1. */
    write: (...records: string[]) =>
      fs.appendFileSync(path, records.map((record) => `${new Date().toISOString()} ${record}\n`).join(''), 'latin1'),
    /** Removes the excess, compresses the other rotated files, and then renames the live one. */
    rotate() {
      for (const excess of rotated().slice(0, 2 - maxFiles)) fs.rmSync(excess);
      for (const plain of rotated().filter((name) => !name.endsWith('.gz'))) {
        fs.writeFileSync(`${plain}.tmp`, gzipSync(fs.readFileSync(plain)));
        fs.renameSync(`${plain}.tmp`, `${plain}.gz`);
        fs.rmSync(plain);
      }
      fs.renameSync(path, `${path}.20260105-${100000 + ++rotationCount}`);
      fs.writeFileSync(path, '');
    },
  };
}

/** No API server is contacted unless `options` names one. */
export const podsBench = (t, options = {}) =>
  inputBench(t, (folder, intake) =>
    startKubernetesInput({ directories: [folder], node: 'node-1', acceptsNamespace: () => true, ...options }, intake),
  );
