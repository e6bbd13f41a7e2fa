"""Every public function, and the records that they return."""
