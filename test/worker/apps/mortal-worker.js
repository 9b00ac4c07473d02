import { startWorker } from 'callbus';
import app from './mortal.js';

await startWorker(app);
