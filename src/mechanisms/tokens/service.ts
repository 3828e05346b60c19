import type { CredentialSource } from '../../contracts/credential-sources.js';
import type { EndpointResponse, Refusal } from '../../contracts/decision.js';
import type {
  MechanismContext,
  MechanismExchange,
  MechanismTraits,
  RunningMechanism,
} from '../../contracts/mechanism.js';
import type { Store } from '../../contracts/store.js';
import type { AccessTokens } from './access-tokens.js';
import type { KeyRing } from './key-ring.js';
import type { Logins, Sources } from './logins.js';
import type { TokensConfig } from './schema.js';

/** A tokens mechanism that has been started. */
export interface Service extends Sources {
  readonly config: TokensConfig;
  readonly context: MechanismContext;
  readonly store: Store;
  readonly ring: KeyRing;
  readonly tokens: AccessTokens;
  readonly logins: Logins;
  readonly credentialSources: readonly CredentialSource[];
  readonly challenge: (wasRejected: boolean) => string;
  /** The mechanisms that `exchange` and `link` name. */
  readonly partner: (MechanismTraits & RunningMechanism) | undefined;
  readonly form: RunningMechanism | undefined;
}

export type Handler = (service: Service, exchange: MechanismExchange) => Promise<Refusal | EndpointResponse>;
