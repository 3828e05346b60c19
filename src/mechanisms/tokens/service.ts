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
import type { IdentitySources, TokenLogins } from './logins.js';
import type { TokensConfig } from './schema.js';

/** The state of a running `tokens` mechanism, which its endpoint handlers share. */
export interface TokenService extends IdentitySources {
  readonly config: TokensConfig;
  readonly context: MechanismContext;
  readonly store: Store;
  readonly keyRing: KeyRing;
  readonly accessTokens: AccessTokens;
  readonly logins: TokenLogins;
  readonly credentialSources: readonly CredentialSource[];
  readonly challenge: (wasRejected: boolean) => string;
  /** The mechanism named by `exchange`. */
  readonly exchangeMechanism: (MechanismTraits & RunningMechanism) | undefined;
  /** The mechanism named by `link.form`. */
  readonly linkForm: RunningMechanism | undefined;
}

export type EndpointHandler = (
  service: TokenService,
  exchange: MechanismExchange,
) => Promise<Refusal | EndpointResponse>;
