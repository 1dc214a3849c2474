"""Quality control: from picks to statistics, pictures and the report."""
