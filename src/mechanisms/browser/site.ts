import type { MechanismContext } from '../../contracts/mechanism.js';
import type { RequestView } from '../../contracts/request-view.js';
import type { Store } from '../../contracts/store.js';
import { GateCookies } from '../../pipeline/gate-cookies.js';
import { parseDuration } from '../../policy/values.js';
import { RotatingTokens } from '../../session/rotating-tokens.js';
import { REMEMBERED_SPACE, type Session, Sessions } from '../../session/sessions.js';
import type { SiteConfig } from './schema.js';

interface Paths {
  readonly logoutPath: string;
  /** Where a logout leads by default. */
  readonly loggedOutPage: string;
  /** The pages of the login itself, which are nowhere to return to. */
  readonly ownPaths: readonly (string | undefined)[];
}

/** What a form and every kind of single sign-on share, once started. */
export interface Site extends Paths {
  readonly config: SiteConfig;
  readonly context: MechanismContext;
  readonly store: Store;
  readonly sessions: Sessions;
  readonly cookies: GateCookies;
  /** Also without remember-me, since a login or logout ends what another mechanism has remembered. */
  readonly memory: RotatingTokens<Pick<Session, 'via' | 'account'>>;
}

export async function openSite(
  config: SiteConfig,
  context: MechanismContext,
  paths: Paths,
  { lifetime = '30d', grace = '10s' }: { lifetime?: string | undefined; grace?: string | undefined } = {},
): Promise<Site> {
  const store = await context.store();
  const remembering = {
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
    memory: new RotatingTokens(store, remembering),
  };
}

export function sessionIdOf({ cookies }: Site, { own }: RequestView): string | undefined {
  return own.sessionHeader ?? (cookies.isEnabled ? (own.newSession ?? own.session) : undefined);
}
