import type { Finding } from '../../policy/findings.js';
import type { ReloadResult, ServeOptions, Service } from './service.js';

/** The contents of a policy's files, as the primary read them. */
export type PolicyTexts = readonly (readonly [path: string, text: string])[];

/** The methods that the primary process can call on a worker. */
export interface WorkerMethods {
  start(input: { options: ServeOptions; texts: PolicyTexts }): Promise<Pick<Service, 'urls' | 'forwardAuthUrls'>>;
  reload(texts: PolicyTexts): Promise<ReloadResult>;
  ping(none: null): Promise<void>;
  readinessProblems(none: null): Promise<string[]>;
  metrics: (none: null) => ReturnType<Service['metrics']>;
  close(none: null): Promise<void>;
}

export interface WorkerRequest {
  readonly id: number;
  readonly name: keyof WorkerMethods;
  readonly argument: unknown;
}

/** A worker's response. Id 0 is reserved for its "ready" message. */
export interface WorkerResponse {
  readonly id: number;
  readonly result?: unknown;
  readonly error?:
    | { readonly findings: readonly Finding[] }
    | { readonly message: string; readonly fix: string }
    | undefined;
}
