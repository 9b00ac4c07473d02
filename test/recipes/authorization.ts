import { CallError, intercept, type Interceptor } from 'callbus';

/** Lets a principal use only its own account, which is the first argument of each method. */
export function ownersOnly(ownerOf: (account: string) => Promise<string | undefined>): Interceptor {
  return intercept('recipes.Bank.*', async (call, next) => {
    if (call.principal === undefined) {
      throw new CallError('unauthenticated', 'The call has no principal. Make it over HTTP, with a token.');
    }
    if ((await ownerOf(call.args[0] as string)) !== call.principal) {
      throw new CallError('forbidden', `The account is not ${call.principal}'s. Use one that is.`);
    }
    return next();
  });
}
