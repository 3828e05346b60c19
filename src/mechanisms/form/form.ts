import type { AccessTest } from '../../decision/access.js';
import type { OwnCookies } from '../../decision/own-cookies.js';
import type { MechanismContext } from '../../decision/parts.js';
import type { Rotation } from '../../session/rotation.js';
import type { Session, Sessions } from '../../session/sessions.js';
import type { Accounts } from '../passwords.js';
import type { FormConfig, Layout } from './schema.js';

/** A form mechanism that has been started. */
export interface Form extends Layout {
  readonly config: FormConfig;
  readonly context: MechanismContext;
  readonly accounts: Accounts;
  readonly sessions: Sessions;
  readonly cookies: OwnCookies;
  /** Also without `rememberMe`, since a logout ends what another mechanism has remembered. */
  readonly memory: Rotation<Pick<Session, 'via' | 'account'>>;
  /** Who may act as another user, and as whom. */
  readonly actAs: { readonly access: AccessTest; readonly users: AccessTest } | undefined;
}
