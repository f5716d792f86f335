import { maxFieldNameLength } from '../../../lib/base/limits.ts';
import { type Field, textField } from '../../../lib/formats/entry.ts';

const labelPrefix = '_K8S_LABEL_';
/** Kubernetes does not limit the number of labels, but an entry's fields are limited. */
const maxLabels = 256;
/** Kubernetes' own limit. */
const maxLabelValueLength = 63;
/** A pod's last lines may be read after its deletion, so this many deleted pods are cached. */
const maxDeletedPods = 1000;

export interface PodMetadata {
  readonly uid?: string;
  readonly resourceVersion?: string;
  readonly labels?: Readonly<Record<string, string>>;
  readonly annotations?: Readonly<Record<string, string>>;
}

/** The labels of this node's pods as fields, by the uid in their logs' path. */
export class PodLabels {
  readonly #fields = new Map<string, readonly Field[]>();
  /** The oldest first. */
  readonly #deleted = new Set<string>();

  of(uid: string): readonly Field[] | undefined {
    return this.#fields.get(uid);
  }

  set(pod: PodMetadata): void {
    const labels = Object.entries(pod.labels ?? {}).slice(0, maxLabels);
    const fields = labels.map(([key, value]) => textField(fieldName(key), String(value).slice(0, maxLabelValueLength)));
    this.#fields.set(logUid(pod), fields);
    this.#deleted.delete(logUid(pod));
  }

  delete(pod: PodMetadata): void {
    this.#retire(logUid(pod));
  }

  replaceAll(pods: readonly PodMetadata[]): void {
    const listed = new Set(pods.map(logUid));
    for (const uid of this.#fields.keys()) if (!listed.has(uid)) this.#retire(uid);
    for (const pod of pods) this.set(pod);
  }

  #retire(uid: string): void {
    this.#deleted.add(uid);
    if (this.#deleted.size <= maxDeletedPods) return;
    const [oldest] = this.#deleted;
    this.#deleted.delete(oldest!);
    this.#fields.delete(oldest!);
  }
}

/** The API server knows a static pod only by a mirror, which has a uid of its own. */
function logUid({ uid = '', annotations }: PodMetadata): string {
  return annotations?.['kubernetes.io/config.mirror'] ?? uid;
}

/** A key that is too long keeps its end, since its start is only a domain. */
function fieldName(key: string): string {
  const name = key.replace(/\W/g, '_').toUpperCase();
  return labelPrefix + name.slice(labelPrefix.length - maxFieldNameLength);
}
