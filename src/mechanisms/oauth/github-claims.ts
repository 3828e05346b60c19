import { type Claims, claimAt } from '../../policy/claim-path.js';
import { fromStored } from '../../session/stored-records.js';
import { isRecord } from '../../util/is-record.js';
import { messageOf } from '../../util/redact.js';
import type { TokenResponse } from './client.js';
import type { Connection } from './connection.js';

const PAGE_SIZE = 100;
const MAX_PAGES = 5;
/** The groups are stored twice, as a claim and as roles, in a session that is parsed for every request. */
const MAX_GROUP_CHARACTERS = 24_000;
const ORG_SCOPE = /(^|[ ,])(read|write|admin):org($|[ ,])/;

interface List {
  readonly items: readonly Claims[];
  /** Why items may be missing. */
  readonly gap?: string | undefined;
}

/** Pages are asked for by number. The URL in `Link` is not followed, since the token must not go to another host. */
async function readList(url: URL, { access_token }: TokenResponse, connection: Connection): Promise<List> {
  const headers = { accept: 'application/vnd.github+json', authorization: `Bearer ${access_token}` };
  const items: Claims[] = [];
  let gap: string | undefined;
  for (let page = 1; page <= MAX_PAGES; page++) {
    const { response, text } = await connection.fetch(`${url}?per_page=${PAGE_SIZE}&page=${page}`, { headers });
    const body = fromStored<unknown>(text);
    if (!response.ok || !Array.isArray(body))
      return { items, gap: `${url.pathname} answered ${response.status} without a list` };
    items.push(...body.filter(isRecord));
    if (response.headers.has('x-github-sso'))
      gap = `${url.pathname} leaves out organisations at whose single sign-on the user has not logged in`;
    const link = response.headers.get('link');
    if (link === null ? body.length < PAGE_SIZE : !link.includes('rel="next"')) return { items, gap };
  }
  return { items, gap: `${url.pathname} has more than ${MAX_PAGES} pages` };
}

function groupsOf(orgs: List, teams: List): { groups: string[]; gap: string | undefined } {
  const paths = [
    ...orgs.items.map(({ login }) => [login]),
    ...teams.items.map((team) => [claimAt(team, 'organization.login'), team.slug]),
  ];
  let size = 0;
  const groups = paths
    .filter((path) => path.every((part) => typeof part === 'string'))
    .map((path) => path.join('/'))
    .filter((group) => {
      size += group.length + '"",'.length;
      return size <= MAX_GROUP_CHARACTERS;
    });
  const isCut = groups.length < paths.length;
  return {
    groups,
    gap: orgs.gap ?? teams.gap ?? (isCut ? 'some groups have no name, or do not fit in a session' : undefined),
  };
}

/** Adds to GitHub's user the primary address, and as `groups` the organisations (`org`) and teams (`org/team`). */
export async function withGithubClaims(
  user: Claims,
  userUrl: string,
  tokens: TokenResponse,
  connection: Connection,
): Promise<Claims> {
  const { origin, pathname } = new URL(userUrl);
  const read = (name: string): Promise<List> =>
    readList(new URL(`${origin}${pathname.replace(/\/$/, '')}/${name}`), tokens, connection);
  const toGap = (error: unknown): List => ({ items: [], gap: messageOf(error) });
  // An outage of the addresses fails the login: otherwise the user could be named by another claim than usual.
  const [emails, orgs, teams] = await Promise.all([
    read('emails'),
    read('orgs').catch(toGap),
    read('teams').catch(toGap),
  ]);
  const primary = emails.items.find((entry) => entry.primary === true);
  const { groups, gap } = groupsOf(orgs, teams);
  // A user can grant fewer scopes than were asked for, and a GitHub App's token has none.
  const reason = ORG_SCOPE.test(tokens.scope ?? '') ? gap : 'the token lacks the scope read:org';
  return {
    ...user,
    email: primary?.email ?? user.email,
    email_verified: primary?.verified === true,
    groups,
    ...(reason && {
      incomplete: { fields: ['claims.groups'], reason: `GitHub's groups are not all known: ${reason}` },
    }),
  };
}
