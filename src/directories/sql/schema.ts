import * as z from 'zod';
import { databaseKeys } from '../../outbound/sql-schema.js';
import { checked, exactlyOne, strict, text } from '../../policy/schema/builders.js';
import { Mistake } from '../../util/parse-error.js';

const statement = checked(text, (sql) => {
  if (!/\$1|\?|[:@]\w/.test(sql.replace(/'[^']*'/g, '')))
    throw new Mistake(
      'The query has no parameter, so it would give the same rows for every user.',
      'Write WHERE username = $1, without quotes.',
    );
});

export const schema = checked(
  strict({ type: z.literal('sql'), ...databaseKeys, userQuery: statement, rolesQuery: statement.optional() }),
  (config) => exactlyOne(config, ['url', 'path', 'query', 'module']),
);

export type SqlConfig = z.output<typeof schema>;
