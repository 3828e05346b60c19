import type { MechanismContext } from '../../contracts/mechanism.js';
import type { RequestView } from '../../contracts/request-view.js';
import type { Store } from '../../contracts/store.js';
import { GateCookies } from '../../pipeline/gate-cookies.js';
import { parseDuration } from '../../policy/values.js';
import { RotatingTokens } from '../../session/rotating-tokens.js';
import { REMEMBERED_SPACE, type Session, Sessions } from '../../session/sessions.js';
import type { BrowserConfig } from './schema.js';

interface BrowserPaths {
  readonly logoutPath: string;
  /** Where a logout leads by default. */
  readonly loggedOutPage: string;
  /** The pages of the login itself, which are nowhere to return to. */
  readonly loginFlowPaths: readonly (string | undefined)[];
}

/** What a form and every kind of single sign-on share, once started. */
export interface BrowserMechanism extends BrowserPaths {
  readonly config: BrowserConfig;
  readonly context: MechanismContext;
  readonly store: Store;
  readonly sessions: Sessions;
  readonly cookies: GateCookies;
  /** Also without remember-me, since a login or logout ends what another mechanism has remembered. */
  readonly rememberMeTokens: RotatingTokens<Pick<Session, 'via' | 'account'>>;
}

export async function createBrowserMechanism(
  config: BrowserConfig,
  context: MechanismContext,
  paths: BrowserPaths,
  { lifetime = '30d', grace = '10s' }: { lifetime?: string | undefined; grace?: string | undefined } = {},
): Promise<BrowserMechanism> {
  const store = await context.store();
  const rotationSettings = {
    space: REMEMBERED_SPACE,
    lifetime: parseDuration(lifetime),
    grace: parseDuration(grace),
    mostPerOwner: 100,
  };
  return {
    ...paths,
    config,
    context,
    store,
    sessions: new Sessions(store, context.session, context.logger),
    cookies: new GateCookies(context.session),
    rememberMeTokens: new RotatingTokens(store, rotationSettings),
  };
}

export function sessionIdOf({ cookies }: BrowserMechanism, { own }: RequestView): string | undefined {
  return own.sessionHeader ?? (cookies.isEnabled ? (own.newSession ?? own.session) : undefined);
}
