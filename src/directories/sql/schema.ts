import * as z from 'zod';
import { databaseKeys } from '../../outbound/sql-schema.js';
import { checkExactlyOneKey, strictObject, text, withCheck } from '../../policy/schema/builders.js';
import { ParseError } from '../../util/parse-error.js';

const statement = withCheck(text, (sql) => {
  if (!/\$1|\?|[:@]\w/.test(sql.replace(/'[^']*'/g, '')))
    throw new ParseError(
      'The query has no parameter, so it would give the same rows for every user.',
      'Write WHERE username = $1, without quotes.',
    );
});

export const schema = withCheck(
  strictObject({ type: z.literal('sql'), ...databaseKeys, userQuery: statement, rolesQuery: statement.optional() }),
  (config) => checkExactlyOneKey(config, ['url', 'path', 'query', 'module']),
);

export type SqlConfig = z.output<typeof schema>;
