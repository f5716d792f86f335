import type { Bytes } from '../../../lib/base/bytes.ts';
import { type Field, textField } from '../../../lib/formats/entry.ts';
import type { Template } from '../../../lib/formats/frame/frame.ts';
import { monotonicUs, nowUs } from '../../../lib/os/clock.ts';
import type { Intake } from '../../input.ts';
import type { Container } from './container.ts';
import type { PodLabels } from './labels.ts';
import type { Stream } from './record.ts';

/** By stream. 'none' is for a line that is in no container runtime's format. */
type Templates = Partial<Record<Stream | 'none', Template>>;

/** Adds the entries of one container. */
export class ContainerEntries {
  readonly #intake: Intake;
  readonly #podLabels: PodLabels;
  readonly #podUid: string;
  readonly #own: readonly Field[];
  #labels: readonly Field[] = [];
  #hostFields: readonly Field[] = [];
  #sinceBoot: Templates = {};
  #beforeBoot: Templates = {};
  #bootUs = 0;

  constructor(intake: Intake, podLabels: PodLabels, container: Container, node: string) {
    this.#intake = intake;
    this.#podLabels = podLabels;
    this.#podUid = container.podUid;
    this.#own = Object.entries({
      PRIORITY: 6,
      SYSLOG_IDENTIFIER: container.name,
      _TRANSPORT: 'kubernetes',
      _K8S_NAMESPACE: container.namespace,
      _K8S_POD: container.pod,
      _K8S_POD_UID: container.podUid,
      _K8S_CONTAINER: container.name,
      _K8S_RESTART_COUNT: container.restartCount,
      _K8S_NODE: node,
      _HOSTNAME: node,
    }).map(([name, value]) => textField(name, value));
  }

  /** Picks up changes of the labels, the host and the clock. A deleted pod keeps its last labels. */
  refresh(): void {
    this.#bootUs = nowUs() - monotonicUs();
    const labels = this.#podLabels.of(this.#podUid) ?? this.#labels;
    if (labels === this.#labels && this.#hostFields === this.#intake.hostFields) return;
    this.#labels = labels;
    this.#hostFields = this.#intake.hostFields;
    this.#sinceBoot = {};
    this.#beforeBoot = {};
  }

  add(stream: Stream | undefined, timeUs: number, message: Bytes, lineBreak?: Field): void {
    const isOfThisBoot = timeUs >= this.#bootUs;
    const templates = isOfThisBoot ? this.#sinceBoot : this.#beforeBoot;
    const template = (templates[stream ?? 'none'] ??= this.#template(stream, isOfThisBoot));
    const sinceBootUs = isOfThisBoot ? timeUs - this.#bootUs : 0;
    this.#intake.addValues(lineBreak ? [...template, lineBreak] : template, timeUs, sinceBootUs, [message]);
  }

  #template(stream: Stream | undefined, isOfThisBoot: boolean): Template {
    const host = this.#hostFields.filter(({ name }) => name !== '_HOSTNAME' && (isOfThisBoot || name !== '_BOOT_ID'));
    const streamField = stream ? [textField('_K8S_STREAM', stream)] : [];
    return [{ name: 'MESSAGE' }, ...this.#own, ...streamField, ...this.#labels, ...host];
  }
}
