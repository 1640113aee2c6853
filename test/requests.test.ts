// Never write these hashes again: where one differs, preprocessing that users have stored no longer fits their job.
import { JOBS, requestsOf } from './fixtures/requests';
import released from './fixtures/requests-1.json';

test.each(Object.keys(JOBS))('%s asks the dealer for what format version 1 stores', async (job) => {
  expect(await requestsOf(job)).toBe(released[job]);
});
